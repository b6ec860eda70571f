"""The page, its plots and the paper's figures."""
