"""The files of SDDP.jl."""
