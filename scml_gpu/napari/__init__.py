"""The napari plugin: a reader and one dock widget, both named in napari.yaml."""
