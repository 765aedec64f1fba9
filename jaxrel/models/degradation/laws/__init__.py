"""How a response scatters about its path: between units measured once, between paths, or as a process."""
