package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/wavesum/wavesum/compressed"
)

func init() {
	cmd := &cobra.Command{Use: "pcap", Short: "Compress packet captures; - is standard input or output"}
	cmd.AddCommand(pcapPackCommand(), pcapInspectCommand(), &cobra.Command{
		Use:     "unpack IN OUT",
		Short:   "Restore a packed capture, byte for byte",
		Example: "  wavesum pcap unpack web.ipz - | tcpdump -r -",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			return convertCapture(cmd, args[0], args[1], false, func(out io.Writer, in io.Reader) error {
				_, err := io.Copy(out, compressed.UnpackIPzip(in))
				return err
			})
		},
	})
	root.AddCommand(cmd)
}

func pcapPackCommand() *cobra.Command {
	var online bool
	cmd := &cobra.Command{
		Use:     "pack IN OUT",
		Short:   "Compress a pcap or pcapng file",
		Example: "  wavesum pcap pack web.pcap web.ipz\n  tcpdump -w - | wavesum pcap pack --online - live.ipz",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			var report compressed.IPzipReport
			err := convertCapture(cmd, args[0], args[1], online, func(out io.Writer, in io.Reader) (err error) {
				report, err = compressed.PackIPzip(out, in, online)
				return err
			})
			if err != nil {
				return err
			}
			if report.MalformedAt > 0 {
				cmd.PrintErrf("warning: the capture is truncated or damaged from byte %d; the rest is kept as it is\n", report.MalformedAt)
			}
			cmd.PrintErrf("%d packets, %d bytes packed into %d, ratio %.3f; plans learned: %d\n",
				report.Packets, report.Capture, report.Packed, float64(report.Packed)/float64(report.Capture), report.Plans)
			return nil
		},
	}
	cmd.Flags().BoolVar(&online, "online", false, "write as the packets come, in little memory")
	return cmd
}

func pcapInspectCommand() *cobra.Command {
	var online bool
	cmd := &cobra.Command{
		Use:     "inspect IN",
		Short:   "Show the plans and ratios of a packed capture, or those that a plain one would get",
		Example: "  wavesum pcap inspect web.ipz",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return convertCapture(cmd, args[0], "-", false, func(out io.Writer, in io.Reader) error {
				buffered := bufio.NewReader(in)
				if head, _ := buffered.Peek(len(compressed.IPzipMagic)); string(head) == compressed.IPzipMagic {
					return compressed.InspectIPzip(out, buffered)
				}
				packed, packer := io.Pipe()
				defer packed.Close()
				go func() {
					_, err := compressed.PackIPzip(packer, buffered, online)
					packer.CloseWithError(err)
				}()
				return compressed.InspectIPzip(out, packed)
			})
		},
	}
	cmd.Flags().BoolVar(&online, "online", false, "pack a plain capture as pack --online would")
	return cmd
}

// convertCapture runs convert from one file to another. The output takes its name only once it is whole,
// unless it is live: then what has been written must outlast a crash.
func convertCapture(cmd *cobra.Command, from, to string, live bool, convert func(io.Writer, io.Reader) error) (err error) {
	in := os.Stdin
	if from != "-" {
		if in, err = os.Open(from); err != nil {
			return err
		}
		defer in.Close()
	}
	source, err := in.Stat()
	if err != nil {
		return err
	}
	reader := interruptible(cmd.Context(), in, live && !source.Mode().IsRegular())
	defer reader.Close()
	if to == "-" {
		return convert(cmd.OutOrStdout(), reader)
	}
	if linked, err := filepath.EvalSymlinks(to); err == nil {
		to = linked
	}
	target, err := os.Stat(to)
	if err == nil && os.SameFile(source, target) {
		return fmt.Errorf("%s is both the input and the output", to)
	}
	if err == nil && !target.Mode().IsRegular() {
		device, err := os.OpenFile(to, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(convert(device, reader), device.Close())
	}
	// A capture can hold secrets, so the file keeps the mode that CreateTemp gives it: its owner's alone.
	file, err := os.CreateTemp(filepath.Dir(to), filepath.Base(to)+".*.part")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	out := &captureFile{file: file, name: to, live: live}
	if err = errors.Join(convert(out, reader), file.Sync(), file.Close()); err != nil {
		return err
	}
	return out.publish()
}

// captureFile is written under a temporary name. If live, it takes its own at the first write, when the input has proved good.
type captureFile struct {
	file        *os.File
	name        string
	live, named bool
}

func (c *captureFile) Write(bytes []byte) (int, error) {
	n, err := c.file.Write(bytes)
	if err == nil && c.live {
		err = c.publish()
	}
	return n, err
}

func (c *captureFile) publish() error {
	if c.named {
		return nil
	}
	c.named = true
	return os.Rename(c.file.Name(), c.name)
}

// interruptible returns a reader that fails at a signal, even while in is silent. If graceful, it ends cleanly
// instead, after a moment in which the program that feeds it, stopped by the same Ctrl-C, can send its last packets.
func interruptible(ctx context.Context, in io.Reader, graceful bool) io.ReadCloser {
	reader, writer := io.Pipe()
	go func() {
		_, err := io.CopyBuffer(writer, struct{ io.Reader }{in}, make([]byte, 1<<20))
		writer.CloseWithError(err)
	}()
	context.AfterFunc(ctx, func() {
		if graceful {
			time.Sleep(time.Second)
			writer.Close()
		}
		writer.CloseWithError(errors.New("interrupted"))
	})
	return reader
}
