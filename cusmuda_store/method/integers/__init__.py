"""Nodes with integer variables: their MILPs, and cuts that are valid for them."""
