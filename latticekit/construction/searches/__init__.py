"""The searches behind `search=`, one in each module. `registry` lists them."""
