"""Option chains, and tables of volatility by expiry, streamed into `Contracts`.

`streams` cuts files into batches, `vendors` says what each column is, and `rows` makes numbers of
them. `days` hands those back one date at a time, `thinning` keeps what a straddle can use, and
`adjustments` finds splits on the way. `shares` checks the share prices, and `assembly` joins all.
"""
