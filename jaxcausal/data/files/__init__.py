"""Reading tables as people save them."""

from jaxcausal.data.files.read import read_table

__all__ = ["read_table"]
