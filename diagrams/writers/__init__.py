"""A finished layout as SVG, PNG, PDF, TikZ, DOT or Mermaid."""
