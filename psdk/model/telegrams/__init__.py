"""The codebook, and what telegrams mean on the railway."""
