"""Convex costs. A curve keeps one variable above a convex function of another; LPs hold its tangents."""
