"""The live view: a page on this machine that shows a system, and answers its sliders."""
