"""The MEMDP, its objectives and its end components.

"The paper" is Chatterjee, Doyen, Raskin and Sankur, "The value problem for multiple-environment MDPs with parity
objective" (ICALP 2025).
"""
