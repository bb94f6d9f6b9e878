"""One site in a folder with git and DVC."""
