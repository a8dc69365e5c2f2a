name: scml-gpu
display_name: scml-gpu
contributions:
  commands:
    - id: scml-gpu.segment
      title: Segment with scml-gpu
      python_name: scml_gpu.napari.widget:SegmentWidget
    - id: scml-gpu.read
      title: Open HDF5 or Zarr with scml-gpu
      python_name: scml_gpu.napari.reader:reader_for
  widgets:
    - command: scml-gpu.segment
      display_name: Segment
  readers:
    - command: scml-gpu.read
      filename_patterns: ["*.h5", "*.hdf5", "*.hdf", "*.zarr"]
      accepts_directories: true
