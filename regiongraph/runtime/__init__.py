"""What every layer needs from the machine: kernels, threads, memory and the terminal."""
