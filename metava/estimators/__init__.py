"""The methods that spend the engine's time. They read and write no file of the user's."""
