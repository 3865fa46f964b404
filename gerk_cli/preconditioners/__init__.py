"""Approximations M of (AᴴA)⁻¹, or on the side of the rows of (AAᴴ)⁻¹. One file holds each kind."""
