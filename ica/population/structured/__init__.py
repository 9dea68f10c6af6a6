"""A stock in areas and morphs, over seasons. A morph is a growth pattern, a sex, a settling time and a platoon."""
