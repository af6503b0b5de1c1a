"""The trustrisk service. Its HTTP routes and command are public; its Python modules are not."""
