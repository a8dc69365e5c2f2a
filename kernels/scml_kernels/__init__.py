"""How each step is computed: arrays in, arrays out. Private to scml-gpu."""
