"""These tests open a real napari window, so they need a display: `make test-napari`."""

import time

import napari
import pytest
from qtpy.QtWidgets import QAbstractButton, QApplication, QWidget


class User:
    """Does what a user does, through the plugin's manifest and the widget's controls."""

    def __init__(self, viewer):
        self.viewer, self.layers = viewer, viewer.layers
        _, self.widget = viewer.window.add_plugin_dock_widget("scml-gpu", "Segment")

    def open(self, path):
        layers = self.viewer.open(str(path), plugin="scml-gpu")
        self.wait()
        return layers

    def press(self, text):
        buttons = self.widget.findChildren(QAbstractButton)
        next(button for button in buttons if button.text() == text).click()

    def field(self, name):
        fields = self.widget.findChildren(QWidget)
        return next(field for field in fields if field.accessibleName() == name)

    def set(self, name, value):
        field = self.field(name)
        if hasattr(field, "setCurrentText"):
            field.setCurrentText(value)
            assert field.currentText() == value
        elif isinstance(value, str):
            field.setText(value)
            field.editingFinished.emit()
        else:
            field.setValue(value)
        self.wait()

    def wait(self):
        widget, deadline = self.widget, time.monotonic() + 300
        QApplication.processEvents()
        while widget.solving.is_busy or widget.looking.is_busy or widget.pause.isActive():
            assert time.monotonic() < deadline
            time.sleep(0.005)
            QApplication.processEvents()

    def segment(self):
        self.press("Segment")
        self.wait()
        return self.labels

    @property
    def labels(self):
        return self.layers["segments"].data

    @property
    def problem(self):
        return self.widget.problem.text()


@pytest.fixture
def user(monkeypatch, tmp_path):
    """With a window of its own: napari can crash once a painted layer has been removed."""
    failures, viewer = [], napari.Viewer()
    monkeypatch.setattr("sys.excepthook", lambda kind, error, trace: failures.append(error))
    monkeypatch.chdir(tmp_path)
    viewer.window.resize(1300, 800)
    yield User(viewer)
    viewer.close()
    assert not failures
