"""Option chains, and tables of volatility by expiry, streamed into `Contracts`.

`streams`, `text` and `nested` cut files into `batches`, and `layout` says what each column is, by
the names in `vendors`. `rows` makes records of them, with `symbols` and `listings`. `days` hands
those back one date at a time, and `thinning` keeps what a straddle can use: of one time
(`snapshots`), of its `roots`, in one unit (`parity`) and believable (`screening`). It finds
`adjustments` on the way. `shares` checks the share prices. `assembly` runs it all for
`read_contracts`, which is in `contracts`.
"""
