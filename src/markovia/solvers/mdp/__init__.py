"""Methods for MDPs."""
