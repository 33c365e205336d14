"""The grid at each hour of its load shapes, or of the user's own profile."""
