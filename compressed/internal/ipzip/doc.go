// Package ipzip compresses packet captures without loss, after chapter 3 of Su Chen, "Data Compression in Dynamic Systems".
//
// A capture is cut into chunks. Each packet becomes a flow, a row of header bytes and a payload. A plan,
// learned from the traffic, says which columns to difference, which to compress together, and which flows'
// payloads belong together; zstd does the rest. The writer watches its ratio and learns anew when it drifts.
// Whatever is not a well-formed packet is carried verbatim. docs/formats.md draws the bytes.
package ipzip
