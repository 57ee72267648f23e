"""Integer and semi-continuous variables: the tree, and the search on whole numbers."""
