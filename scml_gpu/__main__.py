import sys

from scml_gpu.cli import main

sys.exit(main())
