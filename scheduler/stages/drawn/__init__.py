"""Any nodes as they are drawn, in one fused loop."""
