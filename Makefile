.PHONY: build demo test lint bench

build:
	go build -o bin/wavesum ./cmd/wavesum

demo: build
	bin/wavesum demo

test:
	go test -race -timeout 15m ./...

lint:
	golangci-lint run ./...

bench: build
	bin/wavesum bench
