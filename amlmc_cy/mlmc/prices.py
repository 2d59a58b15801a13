from collections import defaultdict
PRICES = defaultdict(lambda: (0.3,0.3,0.3))
