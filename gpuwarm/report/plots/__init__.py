"""Pictures and HTML pages. Importing a module here may import Matplotlib, so do it only when one is needed."""
