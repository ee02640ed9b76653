"""One document model, its figures and tables, and its renderers."""
