"""What a block holds for each method: the state of its filters and the steps that advance it."""
