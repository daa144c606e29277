(** A sweep leaves out only rows that cannot be in the answer. *)

From Nigh Require Export lemmas.Walk.

Section Sweep.
  Context (tune : tuning) (m : metric) (q : query) (dimensions : nat) (admit_row : point -> bool).
  Context (valid : is_valid dimensions q) (metric_bounds : has_bounds m (from q)).

  Notation lanes := (lanes m q admit_row).
  Notation wanted := (lanes (max_distance q)).
  Notation raw p := (distance m (coordinates p) (from q)).
  Notation lower := (lower tune m q).
  Notation upper := (upper tune m q).
  Notation counts p := (is_past q (measure m q p) && admit_row p).

  Lemma beyond_lower l p : reaches l (lower p) = false -> reaches l (raw p) = false.
  Proof. destruct l; [|easy]. unfold Search.lower. simpl. rewrite !Z.leb_gt. lia. Qed.

  Lemma beyond_tighter a b value : tighter a b -> reaches b value = false -> reaches a value = false.
  Proof. intros T. specialize (T value). destruct (reaches a value); [now rewrite T|easy]. Qed.

  (** The limit is the query's own, or k of the points are within it. *)
  Definition is_justified (l : option Z) (some : list point) :=
    l = max_distance q \/ tighter l (max_distance q) /\ k q <= length (lanes l some).

  Lemma justified_is_safe l some : is_justified l some -> same q (wanted some) (lanes l some).
  Proof.
    intros [->|[T K]]; [easy|]. rewrite (lanes_within _ _ _ l) in * by easy.
    etransitivity; [|apply drop_useless]; [apply same_permutation; symmetry; apply filter_split|].
    intros x [_ Far%negb_true_iff]%filter_In. apply useless_behind; [apply valid|].
    rewrite ahead_all; [easy|].
    intros y [_ Near]%filter_In. apply precedes_false. left. destruct l; [|easy].
    simpl in *. apply Z.leb_le in Near. apply Z.leb_gt in Far. lia.
  Qed.

  (** The seeker has every row of [seen] that is within its cutoff. *)
  Definition has_seen (s : seeker) (seen : list point) :=
    (forall p, In p (contenders s) -> counts p = true) /\ is_justified (cutoff s) (contenders s) /\
    forall l, tighter l (cutoff s) -> Permutation (lanes l (contenders s)) (lanes l seen).

  Definition sees (step : seeker -> seeker) (some : list point) :=
    forall s seen, has_seen s seen -> has_seen (step s) (seen ++ some).

  Lemma has_seen_permutation s a b : Permutation a b -> has_seen s a -> has_seen s b.
  Proof.
    intros P (C & J & H). repeat split; auto. intros l T. rewrite (H l T). now apply lanes_permutation.
  Qed.

  Lemma has_seen_skipping s seen some : has_seen s seen ->
    (forall p, In p some -> reaches (cutoff s) (raw p) = false \/ counts p = false) ->
    has_seen s (seen ++ some).
  Proof.
    intros (C & J & H) Far. repeat split; auto. intros l T.
    rewrite lanes_app, (lanes_none _ _ _ l some), app_nil_r; auto.
    intros p [F|F%andb_false_iff]%Far; eauto using beyond_tighter.
  Qed.

  Lemma worst_is_above first others p : In p (first :: others) ->
    (raw p <= fold_right Z.max (upper first) (map upper others))%Z.
  Proof.
    assert (U : forall p, (raw p <= upper p)%Z) by (unfold Search.upper; simpl; lia).
    induction others as [|other others IH]; simpl in *; [now intros [<-|[]]|].
    specialize (U other). intros [E|[<-|E]]; try lia; apply Z.max_le_iff; auto.
  Qed.

  Lemma tighten_cutoff_correct all old : (forall p, In p all -> counts p = true) -> is_justified old all ->
    tighter (tighten_cutoff tune m q all old) old /\ is_justified (tighten_cutoff tune m q all old) all.
  Proof.
    intros C J. unfold tighten_cutoff. destruct (firstn _ _) as [|first others] eqn:F; [now split|].
    destruct (_ && _) eqn:E; [|now split]. apply andb_true_iff in E as [K%Nat.leb_le R].
    set (worst := fold_right _ _ _) in *.
    assert (T : tighter (Some worst) old) by (intros value V%Z.leb_le; eauto using reaches_less).
    split; [easy|]. right. split; [destruct J as [<-|[J _]]; red; auto|].
    rewrite <- (firstn_skipn (k q) all), lanes_app, app_length. unfold Search.lanes at 1.
    rewrite filter_all, map_length, firstn_length_le; [lia|easy|].
    intros p P. rewrite <- andb_assoc, C.
    - rewrite andb_true_r. apply Z.leb_le, worst_is_above. now rewrite <- F.
    - rewrite <- (firstn_skipn (k q) all). auto with datatypes.
  Qed.

  Lemma note_sees p : sees (fun s => note tune m q admit_row s p) [p].
  Proof.
    intros s seen H. unfold note. destruct (_ && _) eqn:E.
    2: { apply has_seen_skipping; [easy|]. intros ? [<-|[]].
         apply andb_false_iff in E as [E|E]; auto using beyond_lower. }
    apply andb_true_iff in E as [_ E]. destruct H as (C & J & H). set (all := insert _ _ _).
    assert (P : Permutation all (contenders s ++ [p])).
    { unfold all. rewrite insert_permutes. apply Permutation_cons_append. }
    assert (L : forall l, Permutation (lanes l all) (lanes l (contenders s) ++ lanes l [p])).
    { intros. rewrite <- lanes_app. now apply lanes_permutation. }
    assert (D : forall p, In p all -> counts p = true).
    { intros r. rewrite P. intros [?|[<-|[]]]%in_app_or; auto. }
    destruct (tighten_cutoff_correct all (cutoff s) D) as [T K].
    { destruct J as [|[]]; [now left|right]. rewrite L, app_length. split; [easy|lia]. }
    repeat split; auto. cbn [contenders cutoff]. intros l U. rewrite L, lanes_app, H; [easy|]. red; auto.
  Qed.

  Lemma read_sees cell : sees (read tune m q admit_row cell) cell.
  Proof.
    induction cell as [|p cell IH]; intros s seen H; [now rewrite app_nil_r|].
    change (p :: cell) with ([p] ++ cell) at 2. rewrite app_assoc. now apply IH, note_sees.
  Qed.

  Lemma read_away_sees t : bounded dimensions coordinates id t ->
    sees (read_away tune m q admit_row t) (filter (is_away tune) (rows t)).
  Proof.
    assert (Skips : forall t s seen, bounded dimensions coordinates id t -> has_seen s seen ->
      reaches (cutoff s) (closest_raw m (bounds t) (from q)) = false ->
      has_seen s (seen ++ filter (is_away tune) (rows t))).
    { intros u s seen B H R. apply has_seen_skipping; [easy|]. intros p [P _]%filter_In. left.
      rewrite <- not_true_iff_false in *. intros N. eapply R, reaches_less; [|exact N].
      apply metric_bounds. rewrite (proj1 (proj2 valid)). destruct u; now apply B. }
    induction t as [b leaf|b coincident|b axis at_ l Left r Right]; intros B s seen H; cbn [read_away];
      (destruct reaches eqn:R; cbn [negb]; [|now apply Skips]); try now apply read_sees.
    destruct is_cell; [now apply read_sees|]. destruct B as (_ & _ & BL & BR & _).
    cbn [rows]. rewrite filter_app. destruct left_first.
    - rewrite app_assoc. now apply Right, Left.
    - eapply has_seen_permutation; [|apply Left, Right; eauto].
      rewrite <- app_assoc. apply Permutation_app_head, Permutation_app_comm.
  Qed.

  Lemma sweep_is_enough t : bounded dimensions coordinates id t ->
    same q (wanted (sweep tune m q admit_row t)) (wanted (rows t)).
  Proof.
    intros B. unfold sweep. set (s := read_away _ _ _ _ _ _). set (kept := insertion_sort _ _).
    assert (has_seen s (rows t)) as (_ & J & H).
    { eapply has_seen_permutation; [apply (filter_split (is_home tune))|].
      apply read_away_sees; [easy|]. apply (read_sees _ _ []). repeat split; try easy. now left. }
    specialize (H (cutoff s) (fun _ R => R)).
    assert (K : Permutation (lanes (cutoff s) (contenders s)) (lanes (cutoff s) kept)).
    { rewrite (lanes_permutation _ _ _ _ kept _ (sort_permutes _ _)).
      rewrite <- (lanes_permutation _ _ _ _ _ _ (filter_split (fun p => reaches (cutoff s) (lower p)) _)).
      rewrite lanes_app, (lanes_none _ _ _ _ (filter (fun _ => negb _) _)), app_nil_r; [easy|].
      intros p [_ F%negb_true_iff]%filter_In. auto using beyond_lower. }
    rewrite (justified_is_safe (cutoff s) kept), (justified_is_safe (cutoff s) (rows t)).
    - apply same_permutation. now rewrite <- K.
    - unfold is_justified. now rewrite <- H.
    - unfold is_justified. now rewrite <- K.
  Qed.

  Lemma settle_accounts swept : accounts q (settle tune m q admit_row swept) (wanted swept).
  Proof.
    rewrite <- (flat_map_singleton swept) at 2. rewrite lanes_flat_map. apply accounts_fold.
    intros p _ it T. destruct (reaches _ _) eqn:R; [eapply scan_accounts; eauto|].
    split; [easy|]. rewrite <- limit_is_safe, lanes_none, app_nil_r; try easy.
    intros ? [<-|[]]. auto using beyond_lower.
  Qed.

  Lemma sweep_accounts t : bounded dimensions coordinates id t ->
    accounts q (settle tune m q admit_row (sweep tune m q admit_row t)) (wanted (rows t)).
  Proof.
    intros B it T. destruct (settle_accounts (sweep tune m q admit_row t) it T) as [U S].
    split; [easy|]. rewrite S, !(same_permutation _ _ _ (Permutation_app_comm (candidates it) _)).
    now apply same_app, sweep_is_enough.
  Qed.
End Sweep.
