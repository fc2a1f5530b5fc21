"""Where f only levels off: which variables are weak, and whether they run away or must come back.

In a run, `limits` holds each variable at the end of its tail, which `tails` finds, and `profile`
walks a tail that steps cannot follow. After a success, `edges` takes the `weak` variables back to
where f feels them, for the loop to start again from there. `runaways` names those that stay out.
"""
