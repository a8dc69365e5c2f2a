from scml_gpu.cli import script

script()
