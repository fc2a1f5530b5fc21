"""Where f only levels off: which variables are weak, and whether they run away or must come back.

During a run, `limits` holds each variable at the end of its tail, which `tails` finds. After it,
`edges` takes all weak variables back to where f feels them, for the loop to start again from there.
`runaways` names those that stay out.
"""
