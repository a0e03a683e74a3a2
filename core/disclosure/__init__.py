"""Cell suppression: what a reader can tell of withheld figures, and what else to withhold.

A reader knows linear relations among the figures, the published figures, and that some cannot be
negative. Any other table that he or she cannot tell from the true one differs from it by a
`change`:

    relations @ change = 0,    change >= -room,    change = 0 in every known cell

A secret is safe if changes exist that take it far enough down, and far enough up (Fischetti and
Salazar 2001). Every linear programme here is a question about those changes.
"""
