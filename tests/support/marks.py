"""Which tests have which mark. An entry is the name of a test or of a file, in any folder, and may have wildcards."""

from fnmatch import fnmatchcase

MARKS = {
    "launched": "it is about start-up, imports, signals, the process tree or CPU time, so its commands are not forked",
    "slow": "scripts/test leaves it out, and .ci/run runs it once",
}

_LAUNCHED = """
    test_architecture.py
    test_nesting.py
    test_scopes.py
    test_a_two_second_busy_loop
    test_commands_that_cannot_start_and_one_that_is_killed
    test_one_step_gives_a_summary_and_the_json_and_leaves_the_workspace_clean
    test_steps_add_up_down_to_200_ms
    test_streams_and_status_pass_through
    test_the_locked_packages_are_enough_for_live_data_retries_and_export
    test_the_token_is_in_no_file_and_not_with_the_recorder
    test_without_an_index_there_is_one_warning_and_a_journal_to_score
"""
# They take a second or more, in CPU time or in waiting. A test that replays the reference data needs no entry.
_SLOW = """
    test_other_ci.py
    test_release.py
    test_scopes.py
    test_untidy_runners.py
    test_warnings_page.py
    test_a_cleaner_hour_saves_only_on_the_scheduled_runs
    test_a_closed_stdout
    test_a_disk_that_fills_between_start_and_stop_loses_no_cpu_time
    test_a_fault_in_sampling_never_reaches_the_job
    test_a_file_that_yields_nothing_is_given_up
    test_a_fork_and_a_launch_give_the_same
    test_a_gpu_that_is_not_there_is_missing_and_not_zero
    test_a_gpu_that_refuses_costs_only_itself
    test_a_job_can_be_measured_in_two_parts
    test_a_journal_torn_at_any_byte
    test_a_mark_by_another_user_and_under_sudo
    test_a_mark_inside_run_counts_the_commands_own_processes
    test_a_matrix_over_a_reusable_workflow_has_a_comment_a_call
    test_a_missing_baseline_is_a_notice_and_a_present_one_shows_the_change
    test_a_place_is_asked_for_by_the_services_own_code
    test_a_pull_that_is_stopped_goes_on_where_it_was
    test_a_python_without_pip_uses_the_wheel_of_ensurepip
    test_a_quarter_takes_few_grid_requests_and_each_job_gets_its_own_hour
    test_a_refused_comment_costs_neither_the_summary_nor_the_job
    test_a_report_names_the_zone_that_answered_and_scoring_again_asks_for_the_same
    test_a_run_knows_every_recording_around_it
    test_a_run_with_more_jobs_than_a_page
    test_a_shell_still_sees_128_and_the_signal
    test_a_slow_run_does_not_overwrite_the_comment_of_a_newer_one
    test_a_steady_nightly_matrix_has_no_trend_although_one_night_is_late
    test_a_teams_quarter
    test_a_two_second_busy_loop
    test_a_wall_clock_that_steps_during_the_job
    test_a_wrong_or_unknown_command_would_be_noticed
    test_after_a_mistake_in_the_options_it_stays_up_and_serves_the_error
    test_an_unknown_caller_is_a_notice_unless_the_user_has_named_the_job
    test_another_users_mark_is_told_the_true_cause
    test_any_number_of_artifacts_that_fail_block_no_other
    test_any_number_of_jobs_whose_artifacts_fail_cost_only_their_own_reports
    test_any_reply_gives_a_figure_whose_parts_add_up
    test_any_series_of_pulls_lists_the_jobs_that_started_since
    test_baseline_auto_compares_the_total_with_the_default_branchs
    test_commands_that_cannot_start_and_one_that_is_killed
    test_each_job_keeps_one_comment_however_long_the_conversation
    test_every_key_groups_a_period_and_adds_up_to_its_total
    test_hardly_any_descriptors_to_spare
    test_history_and_the_documented_queries_agree
    test_however_the_services_fail_the_job_gets_a_figure_and_no_token_gets_out
    test_mode_stop_stores_it_once_and_has_the_last_word
    test_no_copy_replaces_a_journal_that_is_being_written
    test_only_the_visible_gpus_count
    test_over_a_thousand_inherited_descriptors
    test_ranges_are_the_deciles_of_truth_over_estimate
    test_refusal_under_a_memory_cap
    test_runs_past_the_cap_of_a_query_are_found
    test_six_jobs_that_end_together_make_one_request*
    test_steady_nightly_jobs_have_no_trend_however_their_starts_vary
    test_steps_and_blocks_inside_a_run
    test_stored_reports_are_read_from_patterns_and_archives_in_a_legacy_encoding
    test_the_action_compares_a_pull_request_with_an_earlier_push
    test_the_commands_run
    test_the_default_zone_is_auto_and_gives_way_to_any_other
    test_the_history_equals_the_truth_after_any_pulls_and_in_any_order
    test_the_jobs_outcome_is_untouched
    test_the_limit_on_the_head_holds_to_the_byte_and_does_not_count_the_body
    test_the_python_examples_run
    test_the_recipe_for_two_readings_gives_them_back
    test_the_report_and_the_kept_journal_have_the_steps
    test_the_script_refreshes_a_table_at_a_set_pace_and_shows_its_progress
    test_the_shell_examples_run_without_a_warning
    test_the_shim_hands_other_commands_to_the_jobs_own_cisizer
    test_there_is_no_import_cycle
    test_twenty_jobs_on_one_host_stay_apart
    test_two_hundred_jobs_take_no_request_to_the_rest_api_for_their_reports
    test_two_runs_with_one_journal_each_keep_their_own
    test_undoing_a_rise_saves_what_its_runs_cost_more
    test_what_macos_cannot_do_gets_a_warning
    test_with_other_vcpus_it_does_so_to_within_a_level_of_cpu_use
    test_without_an_index_there_is_one_warning_and_a_journal_to_score
"""
ENTRIES = {"launched": _LAUNCHED.split(), "slow": _SLOW.split()}


def marks_of(test):
    marks = {mark for mark, entries in ENTRIES.items() if any(_names(entry, test) for entry in entries)}
    if "reference_data" in test.fixturenames:
        marks.add("slow")
    return marks


def _names(entry, test):
    return fnmatchcase(test.path.name, entry) or fnmatchcase(test.originalname, entry)
