"""Time reductions of one model by several methods and tools, and measure their errors alike."""
