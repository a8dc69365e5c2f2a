"""Who may use a file that is replaced by a new one, in a folder that several users share."""

import os
import stat
import struct
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from scml_gpu.errors import InputError

# Linux keeps an access control list as a version, and then entries of tag, rights and id.
ACL, ACL_HEADER_BYTES, ACL_ENTRY, ACL_NAMED_USER = "system.posix_acl_access", 4, "<HHI", 2


class Access(NamedTuple):
    owner: int
    group: int
    mode: int
    acl: bytes | None


def read_access(path: Path) -> Access:
    status, acl = path.stat(), None
    if sys.platform == "linux":
        with suppress(OSError):
            acl = os.getxattr(path, ACL)
    return Access(status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode), acl)


def grant_access(path: Path, access: Access) -> None:
    """Give a file as much of this access as we may. Only root can give a file away."""
    if sys.platform != "win32":  # where a new file gets the rights of its folder
        for owner, group in ((-1, access.group), (access.owner, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    if sys.platform == "linux":
        with suppress(OSError):
            if access.acl is None:
                os.removexattr(path, ACL)  # which it may have from its folder
            else:
                is_owned = path.stat().st_uid == access.owner
                os.setxattr(path, ACL, access.acl if is_owned else _name_owner(access))
    with suppress(OSError):
        path.chmod(access.mode)


def check_access_is_kept(original: Path, scratch: Path) -> None:
    """Refuse a file whose copy would shut out its group or its owner. A trial file tells."""
    wanted, trial = read_access(original), scratch / "trial"
    trial.touch()
    grant_access(trial, wanted)
    given = read_access(trial)
    trial.unlink()
    if (given.group, given.mode) != (wanted.group, wanted.mode):
        cause = f"you cannot give that its group ({wanted.group}) and mode ({wanted.mode:o})"
    elif given.owner != wanted.owner and not given.acl and not _can_read(wanted.owner, given):
        cause = f"its owner ({wanted.owner}), who is not in its group, could not read that"
    else:
        return
    raise InputError(
        f"will not write {original}: labels are added to a copy of it, and {cause}; write them "
        "to another file, or have the owner give it a group that you share"
    )


@contextmanager
def keeping_access(paths: Iterable[Path]) -> Iterator[None]:
    """Give these files their access back, after a library has replaced them in the block."""
    before = {path: read_access(path) for path in paths if path.exists()}
    try:
        yield
    finally:
        for path, access in before.items():
            if path.exists():
                grant_access(path, access)


def inherit_group(scratch: Path, folder: Path) -> None:
    """Let all that is made in `scratch` get the group that `folder` hands down, if it does."""
    status = folder.stat()
    if sys.platform != "win32" and status.st_mode & stat.S_ISGID:
        with suppress(OSError):
            os.chown(scratch, -1, status.st_gid)
            scratch.chmod(scratch.stat().st_mode | stat.S_ISGID)


def _name_owner(access: Access) -> bytes:
    """Return the list with an entry that gives the former owner the rights of an owner."""
    assert access.acl
    entries = struct.iter_unpack(ACL_ENTRY, access.acl[ACL_HEADER_BYTES:])
    rights = {(tag, who): bits for tag, bits, who in entries}
    rights[ACL_NAMED_USER, access.owner] = access.mode >> 6 & 7
    packed = (struct.pack(ACL_ENTRY, tag, rights[tag, who], who) for tag, who in sorted(rights))
    return access.acl[:ACL_HEADER_BYTES] + b"".join(packed)


def _can_read(user: int, access: Access) -> bool:
    """Judge a user who does not own the file. One unknown to this host counts as in its group."""
    is_member = True
    if sys.platform != "win32":
        import pwd

        with suppress(KeyError):
            account = pwd.getpwuid(user)
            is_member = access.group in os.getgrouplist(account.pw_name, account.pw_gid)
    return user == 0 or bool(access.mode & (stat.S_IRGRP if is_member else stat.S_IROTH))
