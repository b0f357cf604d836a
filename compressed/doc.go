// Package compressed keeps time series in memory and answers range aggregates over them.
package compressed
