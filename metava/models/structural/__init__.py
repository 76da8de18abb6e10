"""The model for labels alone: closed-form approximations, corrected by kriging."""
