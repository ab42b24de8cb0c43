"""The vehicle description, the models derived from it, and the built-in vehicles."""
