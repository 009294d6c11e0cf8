"""From one kind of activity to another: restricted, binned, held, or cut into trials."""
