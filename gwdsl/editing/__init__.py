"""Editor support: diagnostics, hover, completion, and the language server that provides them."""
