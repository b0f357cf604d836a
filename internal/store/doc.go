// Package store keeps the tracked tables in compressed series and shows them as of a snapshot.
//
// A Store holds one session with the server at a time: a pool of service connections and a replication
// stream. If either fails the session ends, and the next one resumes from the checkpoint or loads everything anew.
//
// Each leaf of a table is a part with its own history: immutable versions of its series, and the log of
// recent transactions that leads from the oldest version to the present. A reader first passes the fence,
// which makes sure that the log holds every commit its snapshot sees and that the catalogs have been read
// since. It then takes the newest version that its snapshot sees whole, plus the visible rest of the log.
//
// A located table's sensor table is followed in the same way. A Survey joins its rows to the series, and the indexer
// builds the spatial tree over them in the background.
package store
