"""The sea floor: grids of depths, their file formats, and distances to them."""
