"""The commands, by topic. Importing a module adds its commands to the tree."""
