"""What files mean without saying so in the way that CF asks: marks, masks, running totals and numbered months."""
