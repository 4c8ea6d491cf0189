package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/exporter"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/export"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

func newExport() *cobra.Command {
	var file, dir, format string
	query := url.Values{}
	cmd := &cobra.Command{
		Use:   "export [events|visitors]",
		Short: "Write stored events, or visitors, as CSV or JSON lines",
		Long: `Write the events that the buffer holds, or each area's visitors, to standard
output. It asks the running agent at RFID_HTTP, or reads the data folder of one
that is stopped. It publishes nothing and changes nothing.

A TIME is 1h or 7d (ago), today, yesterday, 14:30, 2026-12-21, "2026-12-21 14:30"
or 2026-12-21T14:30:00Z. A date means the start of that day.`,
		Example: `  rfid-edge export --since 1h > events.csv
  rfid-edge export --since 2026-12-21 --until 2026-12-22 --reader dock --type tag --format jsonl
  rfid-edge export visitors --by hour --since 7d > visitors.csv`,
		Args:      takes(0, 1, "rfid-edge export --since 1h > events.csv"),
		ValidArgs: []string{"events", "visitors"},
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			job := exporter.Job{Out: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr()}
			if job.Format, err = exportFormat(format); err != nil {
				return usageError{err}
			}
			if len(args) > 0 && !slices.Contains(cmd.ValidArgs, args[0]) {
				return usageError{fmt.Errorf("%s is not one of %s (name a reader with --reader)", spelling.Quote(args[0]), strings.Join(cmd.ValidArgs, ", "))}
			}
			s, err := loadBeside(cmd, file, "RFID_HTTP", "RFID_DATA_DIR", "RFID_TIMEZONE", "RFID_DAY_STARTS")
			if err != nil {
				return err
			}
			job.Gateway, job.HTTP = s.Bridge, s.HTTP
			job.AgentFirst = slices.ContainsFunc(s.Effective, func(v config.Value) bool { return v.Variable == "RFID_DATA_DIR" && v.Default })
			if dir != "" {
				job.Gateway.DataDir, job.FolderOnly = dir, true
			}
			// Days and hours may have been set from afar, which only a whole load finds out.
			source := config.OrInstalled(file)
			source.StateDir = job.Gateway.DataDir
			if whole, err := source.Load(); err == nil && whole.Bridge.DataDir == job.Gateway.DataDir {
				job.Gateway.TimeZone, job.Gateway.DayStarts = whole.Bridge.TimeZone, whole.Bridge.DayStarts
			}
			job.Now = time.Now().In(cmp.Or(job.Gateway.TimeZone, time.Local))
			if slices.Contains(args, "visitors") || len(args) == 0 && query.Has("by") {
				request, err := export.ParseVisitors(query, job.Now)
				if err != nil {
					return usageError{err}
				}
				return job.Visitors(cmd.Context(), request, query)
			}
			request, err := export.ParseEvents(query, job.Now)
			if err == nil && len(request.Columns) > 0 && job.Format != export.CSV {
				err = errors.New("--columns applies only to CSV")
			}
			if err != nil {
				return usageError{err}
			}
			return job.Events(cmd.Context(), request)
		},
	}
	parameter := func(name, usage string) {
		cmd.Flags().Func(name, usage, func(text string) error { query.Add(name, text); return nil })
	}
	parameter("since", "from this `TIME` on")
	parameter("until", "up to this `TIME`, and not including it")
	parameter("by", "visitors by this `STEP`: hour, day (the default) or week")
	parameter("reader", "only events of these `READERS`")
	parameter("type", "only events of these `TYPES`")
	parameter("columns", "only these `COLUMNS` of the events, in this order")
	cmd.Flags().StringVar(&format, "format", string(export.CSV), "the `FORMAT`: csv or jsonl")
	cmd.Flags().StringVar(&dir, "data-dir", "", "read this `FOLDER`, such as a copy, and ask no agent")
	installedFileFlag(cmd, &file)
	return cmd
}

func exportFormat(name string) (export.Format, error) {
	switch strings.ToLower(name) {
	case "csv":
		return export.CSV, nil
	case "jsonl", "json", "ndjson":
		return export.JSONLines, nil
	}
	return "", fmt.Errorf("--format %s is neither csv nor jsonl", spelling.Quote(name))
}
