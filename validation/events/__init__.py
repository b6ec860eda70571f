"""Single events: what each must obey, and what is counted in it."""
