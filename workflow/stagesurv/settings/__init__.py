"""The config as typed, frozen objects. Its defaults, schema and checks all come from them."""
