"""Machine code for sums over many samples, written as LLVM vectors."""
