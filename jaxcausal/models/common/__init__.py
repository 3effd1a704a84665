"""What several models share: the public calls, the coding of a selection equation, and the checks of instruments."""
