"""Pictures and tables of results. No verdict depends on them.

Read `tube` first: `plot_tube` draws one analysis, with the sets of `sets` and the runs of `motion`.
`backprojection` draws polytopes from `outlines`, `animation` makes the demo's GIF, and `text` lays
out tables for a terminal. None uses pyplot, so they need no display and keep no state.
"""
