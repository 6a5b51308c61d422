"""The filter worker and the fit job process."""
